const assert = require('node:assert/strict');
const { createClient, WatchError } = require('redis');
const { check, url } = require('../support/check');

check(['redis'], async () => {
  const client = await createClient({ url, name: 'shop', database: 2 }).connect();
  const other = await client.duplicate().connect();
  assert.equal((await client.sendCommand(['HELLO'])).proto, 3);

  assert.equal(await client.set('a', 'één', { expiration: { type: 'EX', value: 100 } }), 'OK');
  assert.equal(await client.set('a', 'other', { condition: 'NX' }), null);
  assert.deepEqual(await client.mGet(['a', 'absent']), ['één', null]);
  assert.deepEqual(await Promise.all([client.incr('n'), client.incr('n')]), [1, 2]);
  assert.deepEqual(await client.multi().incr('n').get('absent').exec(), [3, null]);

  await client.watch('n');
  await other.incr('n');
  await assert.rejects(client.multi().set('n', '0').exec(), WatchError);

  const script = 'return {redis.call("INCRBY", KEYS[1], ARGV[1]), redis.call("GET", KEYS[2])}';
  assert.deepEqual(await client.eval(script, { keys: ['n', 'absent'], arguments: ['6'] }),
    [10, null]);

  const keys = [];
  for await (const page of client.scanIterator()) keys.push(...page);
  assert.deepEqual(keys.sort(), ['a', 'n']);

  await Promise.all([client.close(), other.close()]);
});
