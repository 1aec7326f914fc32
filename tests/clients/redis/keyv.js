const assert = require('node:assert/strict');
const { createKeyv } = require('@keyv/redis');
const { check, url } = require('../support/check');

check(['keyv', '@keyv/redis'], async () => {
  const users = createKeyv(url, { namespace: 'users' });
  const pages = createKeyv(url, { namespace: 'pages' });

  assert.equal(await users.set('ada', { born: 1815 }, 100_000), true);
  assert.deepEqual(await users.get('ada'), { born: 1815 });

  await pages.setMany([{ key: 'a', value: 1 }, { key: 'b', value: [2], ttl: 100_000 }]);
  assert.deepEqual(await pages.getMany(['a', 'b', 'c']), [1, [2], undefined]);
  assert.deepEqual(await pages.hasMany(['a', 'c']), [true, false]);
  assert.equal(await pages.deleteMany(['a']), true);

  await pages.clear();
  assert.deepEqual([await pages.has('b'), await users.has('ada')], [false, true]);

  await Promise.all([users.disconnect(), pages.disconnect()]);
});
