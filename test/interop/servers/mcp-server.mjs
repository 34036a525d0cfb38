// An MCP server with sessions. It answers with JSON at /json, and with events at /events. It reports its port.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { z } from 'zod';

const sessions = new Map();

async function newSession(enableJsonResponse) {
  const mcp = new McpServer({ name: 'adder', version: '1.0.0' });
  const inputSchema = { a: z.number(), b: z.number(), hangs: z.boolean().optional() };
  mcp.registerTool('add', { inputSchema }, async ({ a, b, hangs }, { _meta, sendNotification }) => {
    await sendNotification({
      method: 'notifications/progress',
      params: { progressToken: _meta.progressToken, progress: 1 },
    });
    if (hangs) await new Promise(() => {});
    return { content: [{ type: 'text', text: String(a + b) }] };
  });
  const transport = new StreamableHTTPServerTransport({
    enableJsonResponse,
    sessionIdGenerator: randomUUID,
    onsessioninitialized: (id) => sessions.set(id, transport),
  });
  await mcp.connect(transport);
  return transport;
}

const server = createServer(async (request, response) => {
  const transport =
    sessions.get(request.headers['mcp-session-id']) ?? (await newSession(request.url === '/json'));
  await transport.handleRequest(request, response);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
process.send(server.address().port);
