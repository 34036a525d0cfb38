import type { LookupAddress } from 'node:dns';
import type { Socket } from 'node:net';
import { load } from '../../runtime/load.js';
import { isObject } from '../../util/values.js';

/** The families in turn, starting with that of the first address (RFC 8305 section 4). */
function interleaved(addresses: readonly LookupAddress[]): string[] {
  const isOfFirstFamily = ({ family }: LookupAddress) => family === addresses[0]?.family;
  const lists = [addresses.filter(isOfFirstFamily), addresses.filter((entry) => !isOfFirstFamily(entry))];
  return [...new Set(addresses.flatMap((_, index) => lists.flatMap((list) => list[index]?.address ?? [])))];
}

/**
 * Connects to whichever address answers first (RFC 8305 section 5). Unlike Node's `autoSelectFamily`, it does not
 * give up a slow attempt when it starts the next, which may be to a family that does not work at all.
 */
export function connectToAny(
  addresses: readonly LookupAddress[],
  connect: (address: string) => { socket: Socket; opened: Promise<unknown> },
): Promise<Socket> {
  const { setTimeout, clearTimeout } = load.timers();
  const waiting = interleaved(addresses);
  const attempts = new Set<Socket>();
  const errors: unknown[] = [];
  let timer: NodeJS.Timeout | undefined;

  return new Promise((resolve, reject) => {
    const onOpened = (socket: Socket) => {
      clearTimeout(timer);
      waiting.length = 0;
      for (const other of attempts) if (other !== socket) other.destroy();
      resolve(socket);
    };
    const onFailed = (error: unknown, socket?: Socket) => {
      if (socket) attempts.delete(socket);
      errors.push(error);
      startNext();
    };
    const startNext = () => {
      clearTimeout(timer);
      const address = waiting.shift();
      if (address === undefined) {
        const code = isObject(errors[0]) ? errors[0].code : undefined;
        if (attempts.size === 0) reject(Object.assign(new AggregateError(errors), { code }));
        return;
      }
      try {
        const { socket, opened } = connect(address);
        attempts.add(socket);
        opened.then(
          () => onOpened(socket),
          (error) => onFailed(error, socket),
        );
        timer = setTimeout(startNext, load.net().getDefaultAutoSelectFamilyAttemptTimeout());
      } catch (error) {
        onFailed(error);
      }
    };
    startNext();
  });
}
