const fs = require('node:fs');
const path = require('node:path');

exports.port = Number(process.env.PORT);
exports.url = `redis://127.0.0.1:${exports.port}`;

function version(name) {
  const manifest = path.join(process.env.NODE_PATH, name, 'package.json');
  return `${name} ${JSON.parse(fs.readFileSync(manifest)).version}`;
}

// Runs a case, then names the packages that it tried. A rejection ends Node with a failure.
exports.check = async (packages, body) => {
  await body();
  console.log(packages.map(version).join(', '));
};
