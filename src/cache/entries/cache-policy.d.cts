declare namespace modules {
  /** The used part of http-cache-semantics, which ships no types. Ages are in seconds. */
  interface CachePolicy {
    storable(): boolean;
    age(): number;
    maxAge(): number;
    /** Unlike the ages, the time to live is in milliseconds. */
    timeToLive(): number;
    evaluateRequest(request: { headers: object }): { response?: object; revalidation?: object };
    _responseTime: number;
  }
}

declare const modules: {
  cachePolicy(): {
    new (
      request: { headers: object },
      response: { status: number; headers: object },
      options: { shared: boolean },
    ): modules.CachePolicy;
  };
};
export = modules;
