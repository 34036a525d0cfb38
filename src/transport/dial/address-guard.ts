import type { LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { load } from '../../load.js';
import { ignoreRejection } from '../../values.js';
import type { ConnectionOptions } from '../connection-options.js';
import { TransportFailure, thrownByUser } from '../failures.js';

function allowedAmong(addresses: LookupAddress[], { allowAddress }: ConnectionOptions): LookupAddress[] {
  if (!allowAddress) return addresses;
  let allowed: LookupAddress[];
  try {
    // Strictly `true`: the promise of an async predicate must not count as a yes.
    allowed = addresses.filter(({ address }) => ignoreRejection(allowAddress(address)) === true);
  } catch (error) {
    throw thrownByUser(error);
  }
  if (allowed.length === 0) throw new TransportFailure('ADDRESS_BLOCKED', addresses[0]?.address ?? '');
  return allowed;
}

/** Checks a host that is an IP address, for which Node makes no look-up. The URL parser has normalised it. */
export function guardLiteral(hostname: string, options: ConnectionOptions): void {
  const family = options.allowAddress ? load.net().isIP(hostname) : 0;
  if (family !== 0) allowedAmong([{ address: hostname, family }], options);
}

function resolveAll(hostname: string, request: Parameters<LookupFunction>[1], lookup: LookupFunction) {
  return new Promise<LookupAddress[]>((resolve, reject) => {
    try {
      lookup(hostname, { ...request, all: true }, (error, found) => {
        // Many hand-written look-ups ignore `all`, and give one address.
        const addresses = [found ?? []]
          .flat()
          .map((entry) => (typeof entry === 'string' ? entry : entry.address));
        if (error) reject(error);
        else if (addresses.length === 0)
          reject(new TransportFailure('ENOTFOUND', `${hostname} has no address`));
        else resolve(addresses.map((address) => ({ address, family: load.net().isIP(address) })));
      });
    } catch (error) {
      reject(thrownByUser(error));
    }
  });
}

/** The look-up for a socket. The socket gets only addresses that passed the guard, so DNS cannot change them. */
export function lookupOf(options: ConnectionOptions): LookupFunction | undefined {
  if (!options.lookup && !options.allowAddress) return undefined;
  return (hostname, request, callback) => {
    resolveAll(hostname, request, options.lookup ?? load.dns().lookup)
      .then((addresses) => allowedAmong(addresses, options))
      .then(
        (allowed) =>
          request.all
            ? callback(null, allowed)
            : callback(null, allowed[0]?.address ?? '', allowed[0]?.family),
        (error) => callback(error, ''),
      );
  };
}
