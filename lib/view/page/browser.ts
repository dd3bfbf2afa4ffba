// The little of the browser's API that the page uses. The DOM's own types cannot be loaded beside a server's.

export interface Context {
  fillStyle: string;
  strokeStyle: string;
  lineWidth: number;
  font: string;
  textAlign: string;
  textBaseline: string;
  imageSmoothingEnabled: boolean;
  setTransform(...matrix: number[]): void;
  setLineDash(dashes: number[]): void;
  fillRect(x: number, y: number, width: number, height: number): void;
  strokeRect(x: number, y: number, width: number, height: number): void;
  rect(x: number, y: number, width: number, height: number): void;
  fillText(text: string, x: number, y: number): void;
  moveTo(x: number, y: number): void;
  lineTo(x: number, y: number): void;
  arc(x: number, y: number, radius: number, from: number, to: number): void;
  drawImage(image: Element, x: number, y: number, width: number, height: number): void;
  createImageData(width: number, height: number): { data: Uint8ClampedArray };
  putImageData(image: { data: Uint8ClampedArray }, x: number, y: number): void;
  beginPath(): void;
  stroke(): void;
  fill(): void;
  clip(): void;
  save(): void;
  restore(): void;
}

export interface InputEvent {
  readonly offsetX: number;
  readonly offsetY: number;
  readonly deltaX: number;
  readonly deltaY: number;
  readonly pointerId: number;
  readonly shiftKey: boolean;
  readonly ctrlKey: boolean;
  readonly metaKey: boolean;
  readonly altKey: boolean;
  readonly key: string;
  preventDefault(): void;
}

export interface Element {
  textContent: string;
  className: string;
  hidden: boolean;
  disabled: boolean;
  href: string;
  value: string;
  width: number;
  height: number;
  readonly clientWidth: number;
  readonly clientHeight: number;
  readonly dataset: Record<string, string>;
  readonly style: { setProperty(name: string, value: string): void };
  getContext(kind: "2d"): Context;
  replaceChildren(...children: (Element | string)[]): void;
  append(...children: Element[]): void;
  setPointerCapture(id: number): void;
  addEventListener(type: string, listener: (event: InputEvent) => void, options?: { passive: boolean }): void;
}

export interface Browser {
  readonly devicePixelRatio: number;
  readonly location: { readonly search: string; assign(address: string): void };
  readonly history: { replaceState(state: null, unused: "", address: string): void };
  readonly document: {
    readonly body: Element;
    title: string;
    getElementById(id: string): Element;
    createElement(tag: string): Element;
  };
  addEventListener(type: string, listener: (event: InputEvent) => void): void;
}
