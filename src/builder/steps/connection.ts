import {
  CONNECTION_RULES,
  type ConnectionOptions,
  mergeConnectionOptions,
  NO_OPTIONS,
} from '../../transport/connection-options.js';
import { checkOptions, hasMethod, optional, type Rule } from '../../util/values.js';
import { type Recorder, setting } from '../draft.js';
import { shared } from './resilience.js';

const DISPATCHER: Rule = [(value) => hasMethod(value, 'dispatch'), 'an undici dispatcher'];

export const pool = shared('pool', 'a ConnectionPool');
export const dispatcher = setting('dispatcher', 'the dispatcher', optional(DISPATCHER));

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
