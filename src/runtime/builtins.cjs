// Node's modules are loaded on first use. The `.cjs` files are CommonJS because a plain `require` is the one lazy
// import that is synchronous and that bundlers can follow.
exports.buffer = () => require('node:buffer');
exports.crypto = () => require('node:crypto');
exports.fs = () => require('node:fs');
exports.http = () => require('node:http');
exports.http2 = () => require('node:http2');
exports.https = () => require('node:https');
exports.net = () => require('node:net');
exports.path = () => require('node:path');
exports.dns = () => require('node:dns');
exports.stream = () => require('node:stream');
exports.timers = () => require('node:timers');
exports.tls = () => require('node:tls');
exports.url = () => require('node:url');
exports.util = () => require('node:util');
exports.vm = () => require('node:vm');
exports.zlib = () => require('node:zlib');
