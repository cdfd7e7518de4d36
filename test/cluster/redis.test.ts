import { randomBytes } from 'node:crypto';
import { useRedis } from '../support/redis.ts';
import { clusterContract } from './contract.ts';

const redis = useRedis();

clusterContract(async () => `${redis.url()}?schema=test_${randomBytes(8).toString('hex')}`);
