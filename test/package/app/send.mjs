import { ConnectionPool, RequestBuilder } from 'reqwright';

const request = new RequestBuilder().get(process.argv[2]).retry(2);
const pooled = request.pool(new ConnectionPool({ connections: 1 }));

async function outcomeOf(builder) {
  try {
    return await builder.send().json();
  } catch (error) {
    return `${error.code} after ${error.attempts}: ${error.message}`;
  }
}

Promise.all([request, pooled, pooled, request.idempotencyKey()].map(outcomeOf)).then((outcomes) =>
  console.log(JSON.stringify(outcomes)),
);
