import { lazily } from './load.js';
import packages from './packages.cjs';

/** Apart from `load`, so that a bundle of a helper that needs only Node's modules has no dependency in it. */
export const loadPackage = lazily(packages);
