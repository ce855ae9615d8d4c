import { defineExtension, defineFunction, defineModule } from '../extension.ts';

const KV = { permission: 'kv', async: true };

export const kv = defineExtension('kv', [
  defineModule('brazier:kv', [
    defineFunction(
      'get',
      { ...KV, doc: 'The stored value, or undefined.', params: ['key: string'], returns: 'any' },
      async (cx, key) => {
        const json = await cx.services.kv.get(key);
        return json === undefined ? undefined : cx.parsed(json);
      },
    ),
    defineFunction(
      'set',
      { ...KV, doc: "Fails when the App's quota is used up.", params: ['key: string', 'value: json'] },
      async (cx, key, value) => {
        await cx.services.kv.set(key, JSON.stringify(value));
      },
    ),
    defineFunction('delete', { ...KV, params: ['key: string'] }, async (cx, key) => {
      await cx.services.kv.delete(key);
    }),
    defineFunction(
      'list',
      { ...KV, doc: 'The keys that start with `prefix`, in order.', params: ['prefix?: string'], returns: 'string[]' },
      (cx, prefix) => cx.services.kv.list(prefix ?? ''),
    ),
  ]),
]);
