import { expect, test } from 'vitest';
import { execute } from '../support/helpers.js';

const outputOf = async (name) =>
  (await execute(process.execPath, [`examples/${name}`], { timeout: 20_000 })).stdout;

test('the tour shows the request, a cancelled one and the connections', async () => {
  expect(await outputOf('tour.js')).toMatch(
    /0 made, 0 open.*POST \/reports.*transfer-encoding: gzip, chunked.*\{"rows":\[1,2,3\]\}.*AbortError.*2 made, 0 open/s,
  );
});

test('the download draws its bar, and resumes', async () => {
  expect(await outputOf('download.js')).toMatch(
    /50%.*100%\nSaved 4000000 bytes in 2 attempts; the last answer was 206/s,
  );
});

test('every stage takes its part over TLS', async () => {
  expect(await outputOf('every-stage.js')).toMatch(
    /follows a 302.*miss: .*"cookie":"region=eu".*hit.*pauses.*retries a 429.*retries a 503.*"timeLeft":"\d+".*hedges.*now open.*CIRCUIT_OPEN.*hit/s,
  );
});
