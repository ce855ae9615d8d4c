import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import { decodeText } from '../../text/decode.ts';
import { fs } from './libraries.ts';

export interface Source {
  readonly text: string;
  /** Whether the bytes are what SUSHI reads: UTF-8 without a byte-order mark. */
  readonly plain: boolean;
}

function sourceOf(bytes: Uint8Array): Source {
  const text = decodeText(bytes);
  const [first, second] = bytes;
  const marked = first === 0xff || first === 0xfe || (first === 0xef && second === 0xbb);
  return { text, plain: !marked && first !== 0 && second !== 0 };
}

export function readSource(path: string): Source {
  // Reading UTF-8 is a single native call. Other bytes leave a trace in the text, and get a closer look.
  const text = fs.readFileSync(path, 'utf8');
  const isClean = !text.includes('\ufffd') && !text.startsWith('\ufeff') && !text.slice(0, 4).includes('\0');
  return isClean ? { text, plain: true } : sourceOf(fs.readFileSync(path));
}

export async function readStandardInput(): Promise<Source> {
  const chunks: Buffer[] = [];
  for await (const chunk of process.stdin) chunks.push(chunk);
  return sourceOf(Buffer.concat(chunks));
}

/** Replaces a file's content in one step, through any symbolic link, and keeps its mode and owner. */
export function writeAtomically(path: string, text: string): void {
  const target = fs.realpathSync(path);
  // A rename would get past a read-only file.
  fs.accessSync(target, fs.constants.W_OK);
  const { mode, uid, gid } = fs.statSync(target);
  const temporary = join(
    dirname(target),
    `.${basename(target).slice(0, 60)}.${Math.random().toString(36).slice(2)}.tmp`,
  );
  const descriptor = fs.openSync(temporary, 'wx', 0o600);
  try {
    try {
      fs.writeFileSync(descriptor, text);
      if (process.getuid?.() === 0) fs.fchownSync(descriptor, uid, gid);
      fs.fchmodSync(descriptor, mode);
      fs.fsyncSync(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
    fs.renameSync(temporary, target);
  } catch (error) {
    fs.rmSync(temporary, { force: true });
    throw error;
  }
}

/** `path` below `folder` with forward slashes, as patterns have them; undefined if it lies elsewhere. */
export function within(folder: string, path: string): string | undefined {
  if (sep === '/' && path.startsWith(`${folder}/`)) return path.slice(folder.length + 1);
  const rest = relative(folder, path);
  return rest === '..' || rest.startsWith(`..${sep}`) || isAbsolute(rest) ? undefined : rest.replaceAll(sep, '/');
}

/** `join` for a name that needs no normalising, which for thousands of files shows. */
export function below(folder: string, name: string): string {
  return folder.endsWith(sep) ? folder + name : folder + sep + name;
}

/** A path as people read it: from the current folder, if it lies there. */
export function shown(path: string): string {
  return within(process.cwd(), path) ?? path;
}

export function reasonOf(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'ENOENT') return 'no such file or folder';
  return code === 'EACCES' || code === 'EPERM' || code === 'EROFS' ? 'permission denied' : (message ?? String(error));
}
