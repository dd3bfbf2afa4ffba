/** The address of one of our modules, such as `lib/host/disk`, in the source, the JavaScript build or an executable. */
export function moduleUrl(path: string): URL {
  const [, root, extension = "js"] = /^(.*\/)lib\/host\/module_url\.(\w+)$/.exec(import.meta.url) ?? [];
  // Bun's executable keeps shared code at its root, and each entry point under its own path.
  return new URL(`${path}.${extension}`, root ?? import.meta.url);
}
