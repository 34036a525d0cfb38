import type { LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { load } from '../../runtime/load.js';
import { ignoreRejection } from '../../util/values.js';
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

/** Checks a host that is an IP address, without dialling. The URL parser has normalised it. */
export function guardLiteral(hostname: string, options: ConnectionOptions): void {
  const family = options.allowAddress ? load.net().isIP(hostname) : 0;
  if (family !== 0) allowedAmong([{ address: hostname, family }], options);
}

function lookUp(hostname: string, family: number, lookup: LookupFunction): Promise<string[]> {
  // As Node asks: without the families that this machine has no address in.
  const hints = family === 0 && process.platform !== 'win32' ? load.dns().ADDRCONFIG : 0;
  return new Promise((resolve, reject) => {
    try {
      lookup(hostname, { family, hints, all: true }, (error, found) => {
        // Many hand-written look-ups ignore `all`, and give one address.
        if (error) reject(error);
        else
          resolve([found ?? []].flat().map((entry) => (typeof entry === 'string' ? entry : entry.address)));
      });
    } catch (error) {
      reject(thrownByUser(error));
    }
  });
}

/** The addresses to try: at least one. Sockets get only these, so DNS cannot change them after the guard has seen them. */
export async function addressesOf(hostname: string, options: ConnectionOptions): Promise<LookupAddress[]> {
  const { isIP } = load.net();
  const wanted = options.family ?? isIP(options.localAddress ?? '');
  const found = isIP(hostname)
    ? [hostname]
    : await lookUp(hostname, wanted, options.lookup ?? load.dns().lookup);
  const addresses = found
    .map((address) => ({ address, family: isIP(address) }))
    .filter(({ family }) => family !== 0 && family === (wanted || family));
  if (addresses.length === 0)
    throw new TransportFailure('ENOTFOUND', `${hostname} has no ${wanted ? `IPv${wanted} ` : ''}address`);
  return allowedAmong(addresses, options);
}
