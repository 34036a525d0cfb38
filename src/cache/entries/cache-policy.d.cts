declare namespace modules {
  /** What is used of http-cache-semantics, which brings no types. Ages are in seconds. */
  interface CachePolicy {
    storable(): boolean;
    age(): number;
    maxAge(): number;
    /** In milliseconds. */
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
