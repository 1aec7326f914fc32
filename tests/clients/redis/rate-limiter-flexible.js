const assert = require('node:assert/strict');
const Redis = require('ioredis-6');
const { RateLimiterRedis } = require('rate-limiter-flexible');
const { createClient } = require('redis');
const { check, url } = require('../support/check');

check(['rate-limiter-flexible'], async () => {
  const ioredis = new Redis(url);
  const nodeRedis = await createClient({ url }).connect();
  const limit = { points: 5, duration: 100 };
  const limiters = [
    new RateLimiterRedis({ ...limit, storeClient: ioredis }),
    new RateLimiterRedis({ ...limit, storeClient: nodeRedis, useRedisPackage: true }),
  ];

  // Two connections race for one allowance.
  const tries = await Promise.allSettled(
    Array.from({ length: 20 }, (_, i) => limiters[i % 2].consume('ada')));
  assert.equal(tries.filter(({ status }) => status === 'fulfilled').length, 5);

  for (const limiter of limiters) {
    const state = await limiter.get('ada');
    assert.equal(state.consumedPoints, 20);
    assert.ok(state.msBeforeNext > 0 && state.msBeforeNext <= 100_000);

    await limiter.block('bob', 100);
    await assert.rejects(limiter.consume('bob'), { remainingPoints: 0 });
    assert.equal(await limiter.delete('bob'), true);
    assert.equal((await limiter.consume('bob', 2)).remainingPoints, 3);
  }

  await Promise.all([ioredis.quit(), nodeRedis.close()]);
});
