const assert = require('node:assert/strict');
const { BasicClientSideCache, createClient } = require('redis');
const { check, eventually, url } = require('../support/check');

check(['redis'], async () => {
  const cache = new BasicClientSideCache();
  const reader = await createClient({ url, RESP: 3, clientSideCache: cache }).connect();
  const writer = await createClient({ url }).connect();
  const serverHits = async () => Number(/keyspace_hits:(\d+)/.exec(await writer.info('stats'))[1]);
  const price = () => reader.get('price');

  await writer.set('price', '1');
  const before = await serverHits();
  assert.deepEqual([await price(), await price(), await price()], ['1', '1', '1']);
  assert.equal(await serverHits(), before + 1);
  assert.equal(cache.stats().hitCount, 2);

  await writer.set('price', '2');
  await eventually(price, '2');

  // A miss is kept too, until the key is written.
  await writer.del('price');
  await eventually(price, null);
  await writer.set('price', '3');
  await eventually(price, '3');

  // No command names the key when it expires.
  await writer.set('offer', 'tea', { expiration: { type: 'PX', value: 1000 } });
  assert.equal(await reader.get('offer'), 'tea');
  await eventually(() => reader.get('offer'), null);

  await writer.hSet('user', 'name', 'Ada');
  assert.equal(await reader.hGet('user', 'name'), 'Ada');
  await writer.hSet('user', 'name', 'Grace');
  await eventually(() => reader.hGet('user', 'name'), 'Grace');

  assert.notEqual(cache.size(), 0);
  await writer.flushAll();
  await eventually(() => cache.size(), 0);
  assert.equal(await price(), null);

  await Promise.all([reader.close(), writer.close()]);
});
