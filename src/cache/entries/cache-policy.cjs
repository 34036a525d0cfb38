// Apart from the other dependencies, so that only a bundle with a cache has it.
exports.cachePolicy = () => require('http-cache-semantics');
