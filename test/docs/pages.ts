import { readdirSync, readFileSync } from 'node:fs';

export const read = (path) => readFileSync(path, 'utf8');
export const filesIn = (folder, ending) =>
  readdirSync(folder, { recursive: true })
    .map((file) => `${folder}/${file}`)
    .filter((file) => file.endsWith(ending));
export const pages = ['README.md', ...filesIn('docs', '.md')];

export const codeOf = (page, language) =>
  [...read(page).matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map(([, code]) => code);

/** As GitHub makes them of the headings. */
export function anchorsOf(page) {
  const headings = [
    ...read(page)
      .replace(/```.*?```/gs, '')
      .matchAll(/^#+ (.+)$/gm),
  ];
  const names = headings.map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
  return names.map((name, at) =>
    [name, names.slice(0, at).filter((each) => each === name).length || []].flat().join('-'),
  );
}

/** The cells of each table row that starts with code, without their backticks: of a page, or of one of its sections. */
export const rowsOf = (page, section?) =>
  (section ? read(page).split(`\n## ${section}\n`)[1].split('\n## ')[0] : read(page))
    .split('\n')
    .filter((line) => line.startsWith('| `'))
    .map((line) =>
      line
        .split('|')
        .slice(1, -1)
        .map((cell) => cell.trim().replaceAll('`', '')),
    );
