import type { BlockList } from 'node:net';
import { load } from '../../runtime/load.js';

// From IANA's special-purpose address registries (RFC 6890), with multicast added.
const NOT_PUBLIC = [
  '0.0.0.0/8', // this network
  '10.0.0.0/8', // private
  '100.64.0.0/10', // carrier-grade NAT
  '127.0.0.0/8', // loopback
  '169.254.0.0/16', // link-local, where clouds serve their metadata
  '172.16.0.0/12', // private
  '192.0.0.0/24', // protocol assignments
  '192.0.2.0/24', // documentation
  '192.88.99.0/24', // 6to4 relays
  '192.168.0.0/16', // private
  '198.18.0.0/15', // benchmarking
  '198.51.100.0/24', // documentation
  '203.0.113.0/24', // documentation
  '224.0.0.0/4', // multicast
  '240.0.0.0/4', // reserved, and broadcast
  '2001::/23', // protocol assignments, Teredo among them
  '2001:db8::/32', // documentation
  '2002::/16', // 6to4
  '3fff::/20', // documentation
];

// Globally reachable, although they lie inside the protocol assignments.
const EXCEPTIONS = [
  '192.0.0.9/32',
  '192.0.0.10/32',
  '2001:1::1/128',
  '2001:1::2/127',
  '2001:3::/32',
  '2001:4:112::/48',
  '2001:20::/28',
  '2001:30::/28',
];

// Outside these lie IPv6's loopback, unique-local, link-local, multicast and unassigned ranges.
const UNICAST = ['0.0.0.0/0', '2000::/3'];

function listOf(ranges: readonly string[]): BlockList {
  const list = new (load.net().BlockList)();
  for (const range of ranges) {
    const [network, prefix] = range.split('/') as [string, string];
    if (network.includes(':')) {
      list.addSubnet(network, Number(prefix), 'ipv6');
    } else {
      // BlockList applies an IPv4 rule to its IPv4-mapped form by itself, but not to its NAT64 form.
      list.addSubnet(network, Number(prefix), 'ipv4');
      list.addSubnet(`64:ff9b::${network}`, 96 + Number(prefix), 'ipv6');
    }
  }
  return list;
}

let lists: Record<'unicast' | 'notPublic' | 'exceptions', BlockList> | undefined;

/**
 * True for an IP address on the public internet; made for `allowAddress`. An IPv4-mapped or NAT64 address
 * counts as the IPv4 address in it. Text that is no IP address gives `false`.
 */
export function isPublicAddress(address: string): boolean {
  const version = load.net().isIP(address);
  if (version === 0 || address.includes('%')) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  lists ??= { unicast: listOf(UNICAST), notPublic: listOf(NOT_PUBLIC), exceptions: listOf(EXCEPTIONS) };
  if (lists.exceptions.check(address, family)) return true;
  return lists.unicast.check(address, family) && !lists.notPublic.check(address, family);
}
