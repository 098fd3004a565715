import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import semver from 'semver';
import { project } from './scratch.mjs';

const manifest = JSON.parse(readFileSync(join(project, 'package.json'), 'utf8'));
const { peerDependencies } = manifest;

export const requiredPeersOf = ({ peerDependencies, peerDependenciesMeta }) =>
  Object.keys(peerDependencies).filter((name) => !peerDependenciesMeta[name]?.optional);

export const requiredPeers = requiredPeersOf(manifest);

/** The lowest version that each peer's range allows. */
export const oldestPeers = Object.fromEntries(
  Object.entries(peerDependencies).map(([name, range]) => [name, semver.minVersion(range).version]),
);

/** Arguments for `npm install`, from versions by name. */
export const specsOf = (versions) => Object.entries(versions).map(([name, version]) => `${name}@${version}`);

/** The same version for several packages of Nest. */
export const nest = (version, ...parts) => Object.fromEntries(parts.map((part) => [`@nestjs/${part}`, version]));
