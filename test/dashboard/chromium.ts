import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable', 'chrome', 'chrome.exe'];

const QUIET = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-first-run',
  '--disable-quic',
];

export function launchChromium() {
  const { CHROMIUM_PATH, PATH = '' } = process.env;
  const onPath = PATH.split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  const executablePath = (CHROMIUM_PATH ? [CHROMIUM_PATH] : onPath).find((path) => existsSync(path));
  if (executablePath) return chromium.launch({ executablePath, args: QUIET });
  throw new Error(
    `No Chromium was found ${CHROMIUM_PATH ? 'at CHROMIUM_PATH' : 'on the PATH'}. ` +
      'Install it (on Debian: apt-get install chromium), or set CHROMIUM_PATH to its executable.',
  );
}
