// Preloaded into a server process, so that its clock moves with a test's: the file holds the difference.
import { readFileSync } from 'node:fs';

const realNow = Date.now;
Date.now = () => realNow() + Number(readFileSync(process.env.CLOCK_OFFSET_FILE, 'utf8'));
