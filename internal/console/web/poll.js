// Repeats a step while the tab can be seen.

const interval = 1000;
const longestPause = 8000;

function next(target, event, signal) {
  return new Promise((resolve) => target.addEventListener(event, resolve, { once: true, signal }));
}

// poll calls step until the signal ends it, one call at a time, and less often while that returns false.
export async function poll(step, signal) {
  for (let pause = interval; !signal.aborted; ) {
    while (document.hidden) await next(document, "visibilitychange", signal);
    const began = performance.now();
    pause = (await step()) ? interval : Math.min(pause * 1.5, longestPause);
    await new Promise((resolve) => setTimeout(resolve, Math.max(pause - (performance.now() - began), interval / 5)));
  }
}
