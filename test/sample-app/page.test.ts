import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startSampleApp } from '../support/processes';
import { program } from '../support/surroundings';

const executablePath = program('chromium');

describe.runIf(executablePath)('the demo page', () => {
  let app, browser, page;
  const problems = [];
  const settled = () => page.waitForSelector('body[aria-busy=false]');
  async function run(login, scenario) {
    await page.selectOption('#user', `demo-${login}`);
    await page.getByRole('button', { name: scenario, exact: true }).click();
    await settled();
  }
  const texts = (selector) => page.locator(selector).allTextContents();

  beforeAll(async () => {
    app = await startSampleApp();
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
    page = await browser.newPage({ viewport: { width: 1200, height: 660 } });
    page.on('pageerror', (error) => problems.push(error.message));
    page.on(
      'request',
      (request) => /^http/.test(request.url()) && !request.url().startsWith(app.url) && problems.push(request.url()),
    );
    await page.goto(app.url);
    await settled();
  });
  afterAll(async () => {
    await browser?.close();
    await app?.stop();
  });

  it('shows the rows beside the SQL, with the additions marked', async () => {
    await run('globex-admin', 'List');
    expect(await texts('td:nth-child(2)')).toEqual(['Turbines', 'Hammocks']);
    await run('acme-manager', 'Scoped read');
    expect(await texts('td:nth-child(2)')).toEqual(['Rocket skates', 'Magnets']);
    const marked = (await texts('mark')).join('');
    expect(marked).toMatch(/^ WHERE "Order"."tenant_id".*env.*"Order"."dept_id".*controller=/);
    expect(marked).not.toContain('title');
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
  });

  it.each([
    ['Page', 'Page 1 of 3'],
    ['Cross-tenant write', 'TENANT_VIOLATION'],
    ['Full-table delete', 'would reach every row'],
    ['Oversized read', 'Largest columns'],
    ['Cached read', 'the cache answered'],
  ])('explains the scenario %s', async (scenario, text) => {
    await run('acme-admin', scenario);
    expect(await page.textContent('main')).toContain(text);
  });

  it('renders data as text', async () => {
    const title = '<img src=x onerror="throw 1"><b>bold</b>';
    await app.call('globex-admin', 'POST /orders', { title, amount: 1 });
    await run('globex-admin', 'List');
    expect([await texts('td:nth-child(2)'), await page.locator('main img, main b').count()]).toEqual([
      expect.arrayContaining([title]),
      0,
    ]);
  });

  it('serves Swagger UI, and has had no error and no outside request', async () => {
    await page.getByRole('link', { name: 'Swagger UI' }).click();
    await page.getByText('/orders/page').first().waitFor();
    expect(problems).toEqual([]);
  });
});
