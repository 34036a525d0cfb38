// GraphQL Yoga, with a subscription that relays an upstream's events. It reports the port that it listens on.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createGraphQLError, createSchema, createYoga } from 'graphql-yoga';
import { ConnectionPool, Limiter, RequestBuilder } from 'reqwright';

const pool = new ConnectionPool();
const limiter = new Limiter({ concurrency: 5 });
const upstream = new RequestBuilder().pool(pool).limiter(limiter).retry(1).timeout(120_000);
const state = { requests: 0, answersToLose: 0, likes: 0 };

const typeDefs = `
  type Query { greeting(name: String!): String, salary: Int }
  type Mutation { like: Int }
  type Subscription { countdown(from: Int!): Int, relay(url: String!): String }
`;
const resolvers = {
  Query: {
    greeting: (_, { name }) => `Hello, ${name}`,
    salary: () => Promise.reject(createGraphQLError('Not allowed')),
  },
  Mutation: { like: () => ++state.likes },
  Subscription: {
    countdown: {
      async *subscribe(_, { from }) {
        for (let count = from; count > 0; count--) yield count;
      },
      resolve: (count) => (count === 13 ? Promise.reject(createGraphQLError('Unlucky')) : count),
    },
    relay: {
      subscribe: (_, { url }) => upstream.get(url).events({ reconnect: true }),
      resolve: ({ data }) => data,
    },
  },
};

// As a gateway might, it answers 503 after the operation has run.
const loseAnswers = {
  onResponse({ setResponse }) {
    state.requests++;
    if (state.answersToLose === 0) return;
    state.answersToLose--;
    setResponse(new Response(null, { status: 503 }));
  },
};
const yoga = createYoga({ schema: createSchema({ typeDefs, resolvers }), plugins: [loseAnswers] });

const server = createServer((request, response) => {
  const { pathname, searchParams } = new URL(request.url, 'http://127.0.0.1');
  if (pathname !== '/state') return yoga(request, response);
  Object.assign(state, JSON.parse(searchParams.get('set')));
  response.end(JSON.stringify({ ...state, limiter: limiter.stats(), pool: pool.stats() }));
});
await once(server.listen(0, '127.0.0.1'), 'listening');
process.send(server.address().port);
