// The dependencies that any builder may need. Each is loaded on first use.
// Importing undici's index would replace the dispatcher of the built-in fetch.
exports.undiciClient = () => require('undici/lib/dispatcher/client.js');
exports.eventsourceParser = () => require('eventsource-parser');
// iconv-lite's index would put 300 kB of tables that Node has itself into a bundle.
exports.doubleByteCodec = () => require('iconv-lite/encodings/dbcs-codec.js')._dbcs;
exports.big5Table = () => [
  ...require('iconv-lite/encodings/tables/cp950.json'),
  ...require('iconv-lite/encodings/tables/big5-added.json'),
];
exports.eucKrTable = () => require('iconv-lite/encodings/tables/cp949.json');
