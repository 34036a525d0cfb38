import { basicFromUrl } from '../../request/credentials.js';
import { bareHostname, isHttp, tryParseUrl } from '../../request/url.js';
import { load } from '../../runtime/load.js';
import { invalidSettings } from '../failures.js';

export function portOf(url: URL): number {
  return Number(url.port || (url.protocol === 'https:' ? 443 : 80));
}

export function parseProxyUrl(text: string): URL | undefined {
  // A Windows login has a backslash, which the URL standard reads as the end of the host.
  const url = tryParseUrl(text.trim().replace(/(?<=:\/\/).*@/, (login) => login.replaceAll('\\', '%5C')));
  // An `@` after the host is the end of a login that an unescaped `/`, `?` or `#` has cut short.
  return url && isHttp(url) && !(url.pathname + url.search + url.hash).includes('@') ? url : undefined;
}

/** The header that carries the credentials in a proxy's URL, if it has any. */
export function proxyHeaders(proxy: URL): string[] {
  const credentials = basicFromUrl(proxy);
  return credentials ? ['proxy-authorization', credentials] : [];
}

function fromEnvironment(name: string): string | undefined {
  return (process.env[name] || process.env[name.toUpperCase()])?.trim() || undefined;
}

function isInRange(address: string, range: string): boolean {
  const { BlockList, isIP } = load.net();
  const [network = '', bits] = range.split('/');
  const version = isIP(network);
  const maxPrefix = version === 4 ? 32 : 128;
  const prefix = Number(bits ?? maxPrefix);
  if (version === 0 || version !== isIP(address) || !(prefix >= 0 && prefix <= maxPrefix)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const list = new BlockList();
  list.addSubnet(network, Math.trunc(prefix), family);
  return list.check(address, family);
}

function isExempt(target: URL, entry: string): boolean {
  if (entry === '*') return true;
  const hostname = bareHostname(target.host).replace(/\.$/, '');
  const [, host = entry, port] = /^(\[.+\]|[^:]+)(?::(\d+))?$/.exec(entry) ?? [];
  if (port !== undefined && Number(port) !== portOf(target)) return false;
  const name = host.replace(/^\*?\.|^\[|[\].]$/g, '');
  return hostname === name || hostname.endsWith(`.${name}`) || isInRange(hostname, name);
}

/** True where Node's own fetch follows the environment. The last flag wins, and any flag over the variable. */
function usesEnvironment(): boolean {
  const flags = [...(process.env.NODE_OPTIONS?.split(/\s+/) ?? []), ...process.execArgv];
  const flag = flags.findLast((text) => /^--(?:no[-_])?use[-_]env[-_]proxy\b/.test(text));
  return flag === undefined ? process.env.NODE_USE_ENV_PROXY === '1' : !flag.startsWith('--no');
}

/** The proxy for a target, if one applies. The environment is read as Node's own fetch reads it. */
export function proxyFor(origin: string, option: string | URL | false | undefined): URL | undefined {
  const choice = option ?? (usesEnvironment() && 'env');
  if (choice !== 'env') return choice ? parseProxyUrl(String(choice)) : undefined;

  const target = new URL(origin);
  const exemptions =
    fromEnvironment('no_proxy')
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  if (exemptions.some((entry) => isExempt(target, entry))) return undefined;
  const name = target.protocol === 'https:' && fromEnvironment('https_proxy') ? 'https_proxy' : 'http_proxy';
  const text = fromEnvironment(name);
  if (text === undefined) return undefined;
  const proxy = parseProxyUrl(text.includes('://') ? text : `http://${text}`);
  if (!proxy)
    throw invalidSettings(
      `${name.toUpperCase()} is not an http: or https: URL; correct or unset it, and percent-encode its login`,
    );
  return proxy;
}
