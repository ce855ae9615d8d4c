export { cheapKey } from './keys.ts';
