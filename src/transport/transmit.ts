import type { Ticket } from '../load-control/queue.js';
import { urlOf } from '../request/http-request.js';
import { bareHostname } from '../request/url.js';
import { Connection } from './connection.js';
import { type ConnectionOptions, NO_OPTIONS } from './connection-options.js';
import { guardLiteral } from './dial/addresses.js';
import { sendOnDispatcher, type UndiciDispatcher } from './dispatcher.js';
import {
  FIND_DOUBLE,
  globalMockAgent,
  isMockDispatcher,
  type RealWay,
  testHooks,
  warnOfUnusedDouble,
} from './doubles.js';
import { type TransportHandler, whenAdmitted } from './handler.js';
import { interception } from './msw/detection.js';
import { sendOnNodeHttp } from './msw/node-http.js';
import type { PoolManager } from './pool/pool-manager.js';
import { checkAgainstRoute, type Route, routeOf } from './route.js';
import { countSingleUse } from './single-use.js';

/** Where a builder gets its connections. At most one is set; with none, each is single-use. */
export interface TransportSettings {
  readonly pool: PoolManager | undefined;
  readonly connection: ConnectionOptions | undefined;
  readonly dispatcher: UndiciDispatcher | undefined;
  /** True for a call of `toFetch()`'s function, which a stub of fetch may have made to pass its request on. */
  readonly isFetchCall: boolean;
}

function checkedRoute({ request }: TransportHandler, { pool, connection }: TransportSettings): Route {
  const route = routeOf(request, pool?.options ?? connection ?? NO_OPTIONS);
  checkAgainstRoute(request, route);
  return route;
}

function realWayOf(handler: TransportHandler, settings: TransportSettings): RealWay {
  // What msw passes on is still a global MockAgent's to answer.
  const dispatcher = settings.dispatcher ?? (testHooks[FIND_DOUBLE] && globalMockAgent());
  if (dispatcher) return { isPlain: false, send: (own) => sendOnDispatcher(dispatcher, own) };
  const route = checkedRoute(handler, settings);
  guardLiteral(bareHostname(route.target.host), route.options);
  return {
    isPlain: route.options === NO_OPTIONS && !route.proxy,
    send: (own) => new Connection(route).send(own),
  };
}

function sendSingleUse(handler: TransportHandler, settings: TransportSettings): void {
  const route = checkedRoute(handler, settings);
  countSingleUse(handler.request);
  new Connection(route).send(handler);
}

/** The last hop of every request. Failures go to the handler. */
export function transmit(handler: TransportHandler, ticket: Ticket, settings: TransportSettings): void {
  try {
    const { pool, dispatcher } = settings;
    const hasOwnMock = dispatcher !== undefined && isMockDispatcher(dispatcher);
    const double = hasOwnMock
      ? undefined
      : testHooks[FIND_DOUBLE]?.(urlOf(handler.request), settings.isFetchCall);
    const intercepted = interception();
    if (!intercepted && !hasOwnMock) warnOfUnusedDouble(handler.request.origin);

    if (typeof double === 'function')
      whenAdmitted(handler, 'send', () => double(handler, realWayOf(handler, settings)));
    else if (intercepted && !double)
      whenAdmitted(handler, 'send', () => sendOnNodeHttp(handler, intercepted, realWayOf(handler, settings)));
    else if (double || dispatcher)
      whenAdmitted(handler, 'send', () =>
        sendOnDispatcher((double ?? dispatcher) as UndiciDispatcher, handler),
      );
    else if (pool) pool.send(handler, ticket);
    else sendSingleUse(handler, settings);
  } catch (error) {
    handler.onError(error);
  }
}
