// A model of the database in which `onTokens` saves refresh tokens. At times it is slow, down or hung.
import { troubleAt } from './world.js';

const SLOW_SAVE = 300;

/** True for the database's own error, and for the library's error about a save that takes too long. */
export const isSaveError = (error) => /onTokens/.test(error?.message);

export class TokenDatabase {
  /** Each call of `onTokens`. It has a `savedAt` if it succeeded, and an `error` and `failedAt` if it was refused. */
  saves = [];

  constructor(clock, world) {
    Object.assign(this, { clock, world });
  }

  /** `owner` has the `replica` and the `user` of the provider. */
  async save(owner, refreshToken) {
    const { clock, world } = this;
    const trouble = troubleAt(world.saveTroubles, clock.now)?.kind;
    const save = { ...owner, refreshToken, trouble, startedAt: clock.now };
    this.saves.push(save);
    if (trouble === 'hang') await new Promise(() => {});
    if (trouble) await clock.sleep(trouble === 'slow' ? SLOW_SAVE : 1);
    if (trouble === 'down') {
      Object.assign(save, { error: new Error('The database behind onTokens is down'), failedAt: clock.now });
      throw save.error;
    }
    save.savedAt = clock.now;
  }
}
