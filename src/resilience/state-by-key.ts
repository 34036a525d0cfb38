/** Past this many keys, the oldest keys that are not busy are evicted. */
const MAX_KEYS = 10_000;

/** The state of each key, within bounded memory. */
export class StateByKey<State extends { readonly isBusy: boolean }> {
  readonly states = new Map<string, State>();
  #sweepSize = 64;

  constructor(
    private readonly create: (key: string) => State,
    /** True if the state can be dropped, because a new state would behave the same. */
    private readonly isIdle: (state: State) => boolean,
  ) {}

  get(key: string): State {
    let state = this.states.get(key);
    if (state) return state;
    if (this.states.size >= this.#sweepSize) this.#sweep();
    state = this.create(key);
    this.states.set(key, state);
    return state;
  }

  #sweep(): void {
    const { states } = this;
    for (const [key, state] of states) if (this.isIdle(state)) states.delete(key);
    for (const [key, state] of states) if (states.size > MAX_KEYS && !state.isBusy) states.delete(key);
    this.#sweepSize = Math.max(states.size * 2, 64);
  }
}
