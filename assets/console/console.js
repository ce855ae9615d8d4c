// Small comforts. Every page works without them.

async function copy(button) {
  const source = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(source.textContent);
    button.textContent = 'Copied';
    setTimeout(() => button.replaceChildren('Copy'), 1500);
  } catch {
    // There is no clipboard on a plain-HTTP address, so leave the text selected.
    getSelection().selectAllChildren(source);
  }
}

document.addEventListener('click', ({ target }) => {
  const button = target.closest('[data-copy]');
  if (button) copy(button);
});

document.addEventListener('submit', (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

const localTime = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
for (const time of document.querySelectorAll('time')) {
  time.title = time.textContent;
  time.textContent = localTime.format(new Date(time.dateTime));
}

// A logo that does not load uncovers the initial behind it.
for (const image of document.querySelectorAll('.logo img')) image.decode().catch(() => image.remove());

document.querySelector('[aria-invalid="true"]')?.focus();
