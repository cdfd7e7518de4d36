// One file, so that the package is packed and installed once.

import { describe } from 'vitest';
import { testBundlers } from './bundlers.ts';
import { testPlatforms } from './platforms.ts';
import { testRecipes } from './recipes.ts';
import { testResolvers } from './resolvers.ts';
import { testRunners } from './runners.ts';
import { useWorkbench } from './workbench.ts';

const bench = useWorkbench();

describe('resolvers', () => testResolvers(bench));
describe('test runners', () => testRunners(bench));
describe('bundlers', () => testBundlers(bench));
describe('platforms', () => testPlatforms(bench));
describe('recipes', () => testRecipes(bench));
