const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const { createAdapter, createShardedAdapter } = require('@socket.io/redis-adapter');
const { createClient } = require('redis');
const { Server } = require('socket.io');
const { io } = require('socket.io-client');
const { check, eventually, url } = require('../support/check');

// A server, and one browser that is connected to it and has joined `room`.
async function startNode(adapter, room) {
  const publisher = await createClient({ url }).connect();
  const subscriber = await publisher.duplicate().connect();
  const listener = http.createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const server = new Server(listener, { adapter: adapter(publisher, subscriber) });
  server.on('connection', (socket) => socket.join(room));

  const browser = io(`http://127.0.0.1:${listener.address().port}`, { transports: ['websocket'] });
  const received = [];
  browser.on('news', (news) => received.push(news));
  browser.on('ask', (answer) => answer(room));
  await once(browser, 'connect');
  // The reply follows the confirmations of the adapter's subscriptions.
  await subscriber.ping();

  async function stop() {
    browser.close();
    await server.close();
    await Promise.all([publisher.close(), subscriber.close()]);
  }
  return { server, browser, received, stop };
}

check(['socket.io', '@socket.io/redis-adapter', 'redis'], async () => {
  for (const adapter of [createAdapter, createShardedAdapter]) {
    const [east, west] = [await startNode(adapter, 'east'), await startNode(adapter, 'west')];
    const binary = Buffer.from([0, 13, 10, 255]);

    east.server.to('east').emit('news', 'for east');
    east.server.to('west').emit('news', 'for west');
    await eventually(() => west.received, ['for west']);
    east.server.emit('news', binary);
    await eventually(() => [east.received, west.received],
      [['for east', binary], ['for west', binary]]);

    // These count the servers with PUBSUB, and wait for an answer from each.
    const sockets = await west.server.fetchSockets();
    assert.deepEqual(sockets.map(({ id }) => id).sort(), [east.browser.id, west.browser.id].sort());
    assert.deepEqual((await west.server.timeout(10_000).emitWithAck('ask')).sort(),
      ['east', 'west']);

    await Promise.all([east.stop(), west.stop()]);
  }
});
