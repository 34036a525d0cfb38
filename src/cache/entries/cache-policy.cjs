// This loader is separate from the other dependencies, so that only a bundle with a cache includes the library.
exports.cachePolicy = () => require('http-cache-semantics');
