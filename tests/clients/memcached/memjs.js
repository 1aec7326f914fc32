const assert = require('node:assert/strict');
const { Client } = require('memjs');
const { check, password, port } = require('../support/check');

check(['memjs'], async () => {
  const login = password ? `app:${password}@` : '';
  const client = Client.create(`${login}127.0.0.1:${port}`,
    { timeout: 20, conntimeout: 20, retries: 1 });
  const read = async (key) => (await client.get(key)).value?.toString();

  assert.equal(await client.set('a', 'één', { expires: 100 }), true);
  assert.equal(await client.add('a', 'other', {}), false);
  assert.equal(await client.replace('absent', 'other', {}), false);
  assert.equal(await client.append('a', '>'), true);
  assert.deepEqual(await Promise.all([read('a'), read('absent')]), ['één>', undefined]);

  assert.equal((await client.increment('n', 1, { initial: 5 })).value, 5);
  assert.equal((await client.increment('n', 2, {})).value, 7);
  assert.equal(await client.touch('n', 100), true);
  assert.deepEqual([await client.delete('n'), await client.delete('n')], [true, false]);

  await client.flush();
  assert.equal(await read('a'), undefined);
  client.close();
});
