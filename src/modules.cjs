// Everything heavy is loaded on first use. This file is CommonJS because a plain `require` is the one
// lazy import that is synchronous and that bundlers can follow.
//
// undici's index is avoided: importing it replaces the dispatcher of the built-in fetch.
module.exports = {
  undiciClient: () => require('undici/lib/dispatcher/client.js'),
  eventsourceParser: () => require('eventsource-parser'),
  cachePolicy: () => require('http-cache-semantics'),
  iconv: () => require('iconv-lite'),
  buffer: () => require('node:buffer'),
  crypto: () => require('node:crypto'),
  fs: () => require('node:fs'),
  http: () => require('node:http'),
  http2: () => require('node:http2'),
  https: () => require('node:https'),
  net: () => require('node:net'),
  path: () => require('node:path'),
  dns: () => require('node:dns'),
  stream: () => require('node:stream'),
  timers: () => require('node:timers'),
  tls: () => require('node:tls'),
  url: () => require('node:url'),
  util: () => require('node:util'),
  vm: () => require('node:vm'),
  zlib: () => require('node:zlib'),
};
