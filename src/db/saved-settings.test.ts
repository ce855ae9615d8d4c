import { expect, test } from 'vitest';
import { ENGINES, testStorage } from '../../test/support/database.ts';
import { silentLogger } from '../config/runtime.ts';
import { layerOf } from '../config/sources.ts';
import { openEnvironment } from '../server/environment.ts';

test.each(ENGINES)('saved settings are checked, kept and shared on %s', async (engine) => {
  const flags = layerOf({ kind: 'flag', name: '--flag' }, { ...(await testStorage(engine)), 'audit.access': true });
  const open = () => openEnvironment({ layers: { defaults: [], outside: [flags] }, logger: silentLogger });
  const [one, two] = [await open(), await open()];
  const timeout = 'upstream.timeout_seconds';

  await one.settings.save({ [timeout]: '30' });
  expect(one.config()[timeout]).toBe(30);
  await expect.poll(() => two.config()[timeout], { timeout: 10_000 }).toBe(30);
  expect(two.settings.source(timeout).kind).toBe('saved');

  const mixed = one.settings.save({ [timeout]: '5', 'upstream.url': 'nowhere' });
  await expect(mixed).rejects.toMatchObject({ faults: { 'upstream.url': expect.stringContaining('http') } });
  await expect(one.settings.save({ 'audit.access': 'false' })).rejects.toThrow('set by --flag');
  await two.close();
  const later = await open();
  expect(later.config()[timeout]).toBe(30);

  await later.settings.save({ [timeout]: '' });
  expect(later.config()[timeout]).toBe(10);
  await Promise.all([one.close(), later.close()]);
});

test('credentials saved for one upstream are not in force for another that a flag names', async () => {
  const storage = await testStorage('sqlite');
  async function tokenWith(url, changes = {}) {
    const flags = layerOf({ kind: 'flag', name: '--flag' }, { ...storage, 'upstream.url': url });
    const { settings, close } = await openEnvironment({
      layers: { defaults: [], outside: [flags] },
      logger: silentLogger,
    });
    await settings.save(changes);
    await close();
    return settings.values()['upstream.auth.token'];
  }
  expect(await tokenWith('https://a.test', { 'upstream.auth.type': 'bearer', 'upstream.auth.token': 'A' })).toBe('A');
  expect(await tokenWith('https://b.test')).toBeUndefined();
  expect(await tokenWith('https://a.test/r4')).toBe('A');
  expect(await tokenWith('https://b.test', { 'upstream.timeout_seconds': 5 })).toBeUndefined();
});
