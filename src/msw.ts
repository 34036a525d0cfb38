// `import 'reqwright/msw'` sends every request through node:http, where msw can see it.
import { forceMswRoute } from './transport/msw/detection.js';

forceMswRoute();
