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
    page = await browser.newPage({ viewport: { width: 1200, height: 700 } });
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
    expect(await texts('mark')).toEqual([
      'WHERE "Order"."tenant_id" = ? AND "Order"."env" IN (?, ?) AND ("Order"."dept_id" IN (SELECT value FROM json_each(?)))',
      expect.stringMatching(/^LIMIT 1001 \/\*.*controller=.*\*\/$/),
    ]);
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
  });

  it("shows the caller's rows of a child table, with the filter through the parent marked", async () => {
    await run('globex-admin', 'Child table');
    expect(await texts('td:nth-child(3)')).toEqual(['Cypress Creek', 'Springfield']);
    await run('acme-admin', 'Child table');
    expect(await texts('td:nth-child(3)')).toEqual(['Phoenix', 'Tucson', 'Albuquerque']);
    expect(await texts('mark')).toEqual([
      expect.stringMatching(/^WHERE EXISTS \(SELECT 1 FROM .*"orders" .*"Shipment"\."order_id".*"tenant_id" = \?.*\)$/),
      expect.stringMatching(/^LIMIT 1001 /),
    ]);
  });

  it("refuses a reference to the other tenant's row, with the check around the key marked", async () => {
    await run('acme-admin', 'Cross-tenant reference');
    expect(await page.textContent('.refusal')).toContain('REFERENCE_VIOLATION (HTTP 403)');
    expect(await texts('mark')).toEqual([
      expect.stringMatching(/^CASE WHEN .*"orders" .*"tenant_id" = \?.* THEN$/),
      expect.stringMatching(/ END$/),
      expect.stringMatching(/^\/\*.*\*\/$/),
    ]);
    await run('globex-admin', 'Child table');
    expect(await texts('td:nth-child(3)')).toEqual(['Cypress Creek', 'Springfield']);
  });

  it.each(['List', 'Scoped read', 'Child table', 'Oversized read', 'Cached read'])(
    "leaves the caller's text, and nothing else, unmarked in the scenario %s",
    async (scenario) => {
      await run('acme-manager', scenario);
      const [written] = await texts('pre:not(.sent)');
      const unmarked = await page
        .locator('pre.sent')
        .evaluate((pre) => [...pre.childNodes].map((node) => node.nodeValue ?? '').join(''));
      expect(written).not.toMatch(/LIMIT|WHERE/);
      expect(unmarked.replace(/ +/g, ' ').trim()).toBe(written);
    },
  );

  it('shows a page and its count under the one find() that they come from', async () => {
    await run('acme-admin', 'Page');
    expect(await texts('pre:not(.sent)')).toEqual([expect.stringMatching(/"Order" ORDER BY "Order_id" ASC$/)]);
    expect(await texts('mark')).toEqual(
      expect.arrayContaining([
        '"Order"."amount" DESC, "Order"."id"',
        expect.stringMatching(/^LIMIT 3 /),
        'SELECT COUNT(*) AS "total" FROM (',
      ]),
    );
  });

  it.each([
    ['Page', 'Page 1 of 3'],
    ['Cross-tenant write', 'TENANT_VIOLATION'],
    ['Full-table delete', 'would reach every row'],
    ['Oversized read', 'Largest columns'],
    ['Slow read', 'took more than 300 ms'],
    ['N+1', 'with a join or In()'],
    ['Wide write', 'and was undone'],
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
