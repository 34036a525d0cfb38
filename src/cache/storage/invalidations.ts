import { setBackgroundTimeout } from '../../runtime/timers.js';
import { ignore, remember } from '../../util/values.js';
import { generationKey, MARK_LIFE, markKey, newMark } from './generations.js';
import type { OnStoreError } from './storage.js';
import type { StoreClient } from './store-client.js';

const MAX_REMEMBERED = 10_000;
const RETRY_DELAY = 1000;
/** After this many rounds of retries without a use of the cache, the retries pause until the next use. */
const MAX_IDLE_ROUNDS = 300;
const BATCH_SIZE = 32;

interface Write {
  /** When the write ended, on the clock of `Date.now()`. */
  readonly endedAt: number;
}

/** Sends this process's invalidations to a store, retries them until confirmed, and tracks what they have outdated. */
export class Invalidations {
  /** Writes that the store has not confirmed, by resource hash. The stored entries of these resources are not used. */
  readonly #unconfirmed = new Map<string, Write>();
  /** Confirmed writes are remembered too, because a store can lose them, for example by restoring a snapshot. */
  readonly #confirmed = new Map<string, Write>();
  /** Entries older than this time are not used, because an evicted unconfirmed write may have outdated them. */
  #forgottenUntil = -Infinity;
  #hasBacklog = false;
  #isRetrying = false;
  #roundsLeft = 0;

  constructor(private readonly client: StoreClient) {}

  /** An entry of the resource is outdated by a write if the entry was requested before the returned time. */
  outdatedUntil(id: string): number {
    if (this.#unconfirmed.has(id)) return Infinity;
    return Math.max(this.#confirmed.get(id)?.endedAt ?? -Infinity, this.#forgottenUntil);
  }

  async add(id: string, onError: OnStoreError): Promise<void> {
    const write = { endedAt: Date.now() };
    this.client.noteUse();
    if (this.#unconfirmed.size >= MAX_REMEMBERED) this.#forgottenUntil = write.endedAt + 1;
    remember(this.#unconfirmed, id, write, MAX_REMEMBERED);
    if (await this.#send(id, write)) return;
    this.#hasBacklog = true;
    onError(this.client.lastError ?? new Error('The store did not keep a value'));
    this.keepRetrying();
  }

  /** Each use of the cache calls this method, which resumes the retries of unconfirmed writes. */
  keepRetrying(): void {
    if (!this.#hasBacklog) return;
    this.#roundsLeft = MAX_IDLE_ROUNDS;
    if (!this.#isRetrying) this.#scheduleRound();
  }

  #scheduleRound(): void {
    this.#hasBacklog = this.#unconfirmed.size > 0;
    this.#isRetrying = this.#hasBacklog && this.#roundsLeft-- > 0;
    if (this.#isRetrying) setBackgroundTimeout(() => this.#retry(), RETRY_DELAY);
  }

  async #retry(): Promise<void> {
    if (this.client.isDisconnected) this.#roundsLeft = 0;
    const backlog = this.client.isDisconnected ? [] : this.#unconfirmed.entries();
    // The first write is sent alone, to probe whether the store has recovered.
    let [batch, size]: [Promise<boolean>[], number] = [[], 1];
    for (const [id, write] of backlog) {
      if (batch.push(this.#send(id, write)) < size) continue;
      if ((await Promise.all(batch)).includes(false)) break;
      [batch, size] = [[], BATCH_SIZE];
    }
    await Promise.all(batch);
    this.#scheduleRound();
  }

  async #send(id: string, write: Write): Promise<boolean> {
    const [{ client }, mark] = [this, newMark()];
    // Other replicas depend on the mark, so it is sent even during a cooldown, unless commands are overdue.
    const set = (key: string) => client.set(key, mark, MARK_LIFE, ignore, client.overdue === 0);
    // The mark is read back, as some stores hide their failures altogether.
    const [isReplaced, kept] = (await set(markKey(id)))
      ? await Promise.all([set(generationKey(id)), client.get([markKey(id)], ignore)])
      : [false];
    if (!isReplaced || (kept && kept[0] === undefined)) {
      // A full or slow store still deletes, which drops the entries but cannot keep out a response in flight.
      const deleting = client.delete(generationKey(id), ignore, client.overdue <= 1);
      if (client.overdue === 0) await deleting;
      return false;
    }
    if (this.#unconfirmed.get(id) === write) this.#unconfirmed.delete(id);
    remember(this.#confirmed, id, write, MAX_REMEMBERED);
    return true;
  }
}
