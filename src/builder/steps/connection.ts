import {
  CONNECTION_RULES,
  type ConnectionOptions,
  mergeConnectionOptions,
  NO_OPTIONS,
} from '../../transport/connection-options.js';
import type { UndiciDispatcher } from '../../transport/dispatcher.js';
import { type ConnectionPool, managerOf } from '../../transport/pool/connection-pool.js';
import { check, checkOptions, hasMethod, type Rule } from '../../values.js';
import type { Recorder } from '../draft.js';

const POOL: Rule = [(value) => managerOf(value) !== undefined, 'a ConnectionPool'];
const DISPATCHER: Rule = [(value) => hasMethod(value, 'dispatch'), 'an undici dispatcher'];

export const pool: Recorder<ConnectionPool | undefined> = (draft, problems, given) => {
  if (given === undefined || check('the pool', given, POOL, problems)) draft.pool = managerOf(given);
};

export const connection: Recorder<ConnectionOptions | undefined> = (draft, problems, options) => {
  draft.connection =
    options === undefined
      ? undefined
      : mergeConnectionOptions(
          draft.connection ?? NO_OPTIONS,
          checkOptions('connection()', options, CONNECTION_RULES, problems),
          problems,
        );
};

export const dispatcher: Recorder<UndiciDispatcher | undefined> = (draft, problems, given) => {
  if (given === undefined || check('the dispatcher', given, DISPATCHER, problems)) draft.dispatcher = given;
};
