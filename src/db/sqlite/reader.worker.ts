// A process for slow reads. A running SQLite query cannot be interrupted from JavaScript, but a process can be ended.
import type { Statement } from '../database.ts';
import { Connection, replyOf } from './connection.ts';

const connection = new Connection(process.argv[2] ?? '', { cacheMb: 16 });
connection.native.pragma('query_only = on');
// A broad search visits pages all over the file, and mapping it saves a system call for each. A disk error then ends
// the process, so only these readers do it.
connection.native.pragma(`mmap_size = ${2 ** 31}`);

// A terminal or service manager signals the whole group; the server decides when its readers end.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});

process.on('message', ({ sql, params = [] }: Statement) => {
  const reply = replyOf(() => connection.all(sql, params));
  process.send?.(reply, () => {});
});
