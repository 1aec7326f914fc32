const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const { RedisStore } = require('connect-redis');
const session = require('express-session');
const { createClient } = require('redis');
const { check, url } = require('../support/check');

check(['connect-redis', 'express-session'], async () => {
  const client = await createClient({ url }).connect();
  const store = new RedisStore({ client, ttl: 100 });
  const sessions = session({ store, secret: 'test', resave: false, saveUninitialized: false });

  const site = http.createServer((request, response) => sessions(request, response, (error) => {
    assert.ifError(error);
    if (request.url === '/logout') return request.session.destroy(() => response.end('bye'));
    if (request.url === '/add') request.session.items = (request.session.items ?? 0) + 1;
    return response.end(`${request.session.items ?? 0} items`);
  })).listen(0, '127.0.0.1');
  await once(site, 'listening');

  let cookie = '';
  async function visit(path) {
    const address = `http://127.0.0.1:${site.address().port}${path}`;
    const response = await fetch(address, { headers: { cookie } });
    cookie = response.headers.get('set-cookie')?.split(';')[0] ?? cookie;
    return response.text();
  }

  assert.equal(await visit('/add'), '1 items');
  assert.equal(await visit('/add'), '2 items');
  assert.equal(await visit('/'), '2 items');
  assert.deepEqual((await store.all()).map((stored) => stored.items), [2]);
  assert.ok(await client.ttl(`sess:${(await store.ids())[0]}`) > 0);

  assert.equal(await visit('/logout'), 'bye');
  assert.equal(await visit('/'), '0 items');
  assert.equal(await store.length(), 0);

  site.close();
  site.closeAllConnections();
  await client.close();
});
