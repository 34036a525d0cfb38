declare const builtins: {
  buffer(): typeof import('node:buffer');
  crypto(): typeof import('node:crypto');
  fs(): typeof import('node:fs');
  http(): typeof import('node:http');
  http2(): typeof import('node:http2');
  https(): typeof import('node:https');
  net(): typeof import('node:net');
  path(): typeof import('node:path');
  dns(): typeof import('node:dns');
  stream(): typeof import('node:stream');
  timers(): typeof import('node:timers');
  tls(): typeof import('node:tls');
  url(): typeof import('node:url');
  util(): typeof import('node:util');
  vm(): typeof import('node:vm');
  zlib(): typeof import('node:zlib');
};
export = builtins;
