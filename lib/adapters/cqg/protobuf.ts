import { PbfReader, PbfWriter } from "pbf";
import { OrderflowError } from "../../core/errors.ts";

type Scalar = "uint" | "sint" | "bool" | "double" | "string";

/** A message's fields: number and type by name. A type in a list is a repeated message. */
export interface Schema {
  readonly [name: string]: readonly [number, Scalar | Schema | readonly [Schema]];
}

type ValueOf<T> = T extends "bool" ? boolean
  : T extends "string" ? string
  : T extends Scalar ? number
  : T extends readonly [infer Item extends Schema] ? Decoded<Item>[]
  : T extends Schema ? Decoded<T>
  : never;

/** Every field may be absent on the wire. */
export type Decoded<S extends Schema> = { -readonly [Name in keyof S]?: ValueOf<S[Name][1]> };

const VARINT = 0;
const FIXED_64 = 1;
const DELIMITED = 2;
const WIRE_TYPES = { uint: VARINT, sint: VARINT, bool: VARINT, double: FIXED_64, string: DELIMITED };
const namesByNumber = new WeakMap<Schema, Map<number, string>>();

function nameOf(schema: Schema, number: number): string | undefined {
  let names = namesByNumber.get(schema);
  if (!names) {
    namesByNumber.set(schema, names = new Map(Object.entries(schema).map(([name, [n]]) => [n, name])));
  }
  return names.get(number);
}

function readScalar(reader: PbfReader, type: Scalar): unknown {
  if (type === "string") return reader.readString();
  if (type === "bool") return reader.readBoolean();
  if (type === "double") return reader.readDouble();
  const raw = reader.readVarint();
  // The wire library reads through a float, which is exact only this far.
  if (!Number.isSafeInteger(raw)) throw new OrderflowError("a number is beyond 2^53");
  return type === "uint" ? raw : raw % 2 === 1 ? -(raw + 1) / 2 : raw / 2;
}

function readMessage(reader: PbfReader, schema: Schema, end: number): Record<string, unknown> {
  if (end > reader.length) throw new OrderflowError("a field is longer than its message");
  const message: Record<string, unknown> = {};
  while (reader.pos < end) {
    const key = reader.readVarint();
    const name = nameOf(schema, Math.floor(key / 8));
    if (key < 8) throw new OrderflowError("a field has the number 0");
    if (name === undefined) {
      reader.skip(key % 8);
      continue;
    }
    const type = schema[name][1];
    if (key % 8 !== (typeof type === "string" ? WIRE_TYPES[type] : DELIMITED)) {
      throw new OrderflowError(`${name} has the wrong wire type`);
    }
    if (typeof type === "string") message[name] = readScalar(reader, type);
    else {
      const length = reader.readVarint();
      const value = readMessage(reader, Array.isArray(type) ? type[0] : type, reader.pos + length);
      if (Array.isArray(type)) ((message[name] ??= []) as unknown[]).push(value);
      else message[name] = value;
    }
  }
  if (reader.pos !== end) throw new OrderflowError("a field is longer than its message");
  return message;
}

/** Decodes the fields that `schema` names, and skips the others. */
export function decode<S extends Schema>(schema: S, bytes: Uint8Array): Decoded<S> {
  try {
    return readMessage(new PbfReader(bytes), schema, bytes.length) as Decoded<S>;
  } catch (error) {
    throw new OrderflowError(`it is not valid protobuf (${(error as Error).message})`);
  }
}

/** Whether a message has one of these fields, which is far quicker to tell than what it holds. */
export function hasField<S extends Schema>(
  schema: S,
  bytes: Uint8Array,
  names: readonly (keyof S)[],
): boolean {
  const reader = new PbfReader(bytes);
  try {
    while (reader.pos < bytes.length) {
      const key = reader.readVarint();
      if (names.includes(nameOf(schema, Math.floor(key / 8)) ?? "")) return true;
      reader.skip(key % 8);
    }
  } catch {
    // `decode` tells what is wrong with it.
  }
  return false;
}

function writeMessage(writer: PbfWriter, schema: Schema, message: Record<string, unknown>): void {
  for (const [name, [number, type]] of Object.entries(schema)) {
    const value = message[name];
    if (value === undefined) continue;
    if (type === "uint") writer.writeVarintField(number, value as number);
    else if (type === "sint") writer.writeSVarintField(number, value as number);
    else if (type === "bool") writer.writeBooleanField(number, value as boolean);
    else if (type === "double") writer.writeDoubleField(number, value as number);
    else if (type === "string") writer.writeStringField(number, value as string);
    else {
      const inner: Schema = Array.isArray(type) ? type[0] : type;
      for (const item of [value].flat()) {
        writer.writeMessage(number, (fields) => writeMessage(writer, inner, fields), item as typeof message);
      }
    }
  }
}

export function encode<S extends Schema>(schema: S, message: Decoded<S>): Uint8Array {
  const writer = new PbfWriter();
  writeMessage(writer, schema, message);
  return writer.finish();
}
