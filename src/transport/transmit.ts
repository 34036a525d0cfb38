import { bareHostname } from '../request/url.js';
import { guardLiteral } from './address-guard.js';
import { Connection } from './connection.js';
import { type ConnectionOptions, NO_OPTIONS } from './connection-options.js';
import { sendOnDispatcher, type UndiciDispatcher } from './dispatcher.js';
import { type Interception, interception } from './msw-detection.js';
import { sendOnNodeHttp } from './node-http.js';
import { Bridge, type Send } from './passthrough-bridge.js';
import type { PoolCore } from './pool-core.js';
import { checkAgainstRoute, type Route, routeOf } from './route.js';
import type { Wire, WireHandler } from './wire.js';

/** Where a builder gets its connections. At most one is set; with none, each is single-use. */
export interface Wiring {
  readonly pool: PoolCore | undefined;
  readonly connection: ConnectionOptions | undefined;
  readonly dispatcher: UndiciDispatcher | undefined;
}

function checkedRoute({ request }: Wire, { pool, connection }: Wiring): Route {
  const route = routeOf(request, pool?.options ?? connection ?? NO_OPTIONS);
  checkAgainstRoute(request, route);
  return route;
}

/** How a request that msw passes through must go on; `undefined` where node:http does the same by itself. */
function passthroughOf(wire: Wire, wiring: Wiring, intercepted: Interception): Send | undefined {
  const { dispatcher } = wiring;
  if (dispatcher) return (relayed, handler) => sendOnDispatcher(dispatcher, relayed, handler);
  const route = checkedRoute(wire, wiring);
  guardLiteral(bareHostname(route.target.host), route.options);
  // The oldest msw would dial the real host even for a request that it mocks.
  if (route.options === NO_OPTIONS && !route.proxy && intercepted !== 'request') return undefined;
  return (relayed, handler) => new Connection(route).send(relayed, handler);
}

/** The last hop of every request. Failures go to the handler. */
export function transmit(wire: Wire, handler: WireHandler, wiring: Wiring): void {
  try {
    const intercepted = interception();
    if (intercepted) {
      const onError = (error: unknown) => handler.onError(error);
      const passthrough = passthroughOf(wire, wiring, intercepted);
      sendOnNodeHttp(wire, handler, intercepted, passthrough && new Bridge(wire, passthrough, onError)).catch(
        onError,
      );
    } else if (wiring.pool) {
      wiring.pool.dispatch(wire, handler);
    } else if (wiring.dispatcher) {
      sendOnDispatcher(wiring.dispatcher, wire, handler);
    } else {
      new Connection(checkedRoute(wire, wiring)).send(wire, handler);
    }
  } catch (error) {
    handler.onError(error);
  }
}
