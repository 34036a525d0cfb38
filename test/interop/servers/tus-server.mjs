// A tus server that keeps its uploads in FOLDER. It reports the port that it listens on.
import { once } from 'node:events';
import { FileStore } from '@tus/file-store';
import { Server } from '@tus/server';

const datastore = new FileStore({ directory: process.env.FOLDER });
const server = new Server({ path: '/files', datastore, relativeLocation: true }).listen(0, '127.0.0.1');
await once(server, 'listening');
process.send(server.address().port);
