const assert = require('node:assert/strict');
const Redis = require('ioredis-6');
const { check, url } = require('../support/check');

check(['ioredis-6'], async () => {
  const client = new Redis(`${url}/2`, { connectionName: 'shop' });
  // If HELLO 3 failed, ioredis would silently use RESP2.
  assert.match(await client.client('INFO'), / name=shop .* db=2 .*resp=3/);

  const bytes = Buffer.from([0, 13, 10, 255]);
  assert.equal(await client.set('a', bytes, 'EX', 100), 'OK');
  assert.deepEqual(await client.mgetBuffer('a', 'absent'), [bytes, null]);
  assert.deepEqual(await client.pipeline().incr('n').get('n').exec(), [[null, 1], [null, '1']]);
  assert.deepEqual(await client.multi().incr('n').get('absent').exec(), [[null, 2], [null, null]]);

  // The first call sends the script, and the second its digest.
  client.defineCommand('add', {
    numberOfKeys: 1,
    lua: 'return redis.call("INCRBY", KEYS[1], ARGV[1])',
  });
  assert.deepEqual([await client.add('n', 3), await client.add('n', 5)], [5, 10]);

  assert.deepEqual((await client.scanStream().toArray()).flat().sort(), ['a', 'n']);
  assert.equal(await client.quit(), 'OK');
});
