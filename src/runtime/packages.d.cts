declare namespace packages {
  /** What is used of iconv-lite's codec for double-byte charsets. */
  interface DoubleByteCodec {
    readonly decoder: new (
      options: undefined,
      codec: DoubleByteCodec,
    ) => { write(bytes: Buffer): string; end(): string | undefined };
  }
}

declare const packages: {
  undiciClient(): typeof import('undici').Client;
  eventsourceParser(): typeof import('eventsource-parser');
  doubleByteCodec(): new (
    charset: { table(): unknown },
    defaults: { defaultCharUnicode: string; defaultCharSingleByte: string },
  ) => packages.DoubleByteCodec;
  big5Table(): unknown;
  eucKrTable(): unknown;
};
export = packages;
