import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Contracts } from "../../lib/binary/contracts.ts";
import { ContractFit } from "../../lib/binary/input/contract_fit.ts";
import { viewOf } from "../../lib/core/byte_writer.ts";
import { dirTest } from "../support/basics.ts";
import { feed, type Tick } from "../support/feeds.ts";

/** Seconds from 1980 to a time on the Indian clock. */
const seconds = (day: string, time = "14:30") => (Date.parse(`${day}T${time}Z`) - Date.UTC(1980, 0)) / 1000;

function read(dir: string, text: string, options = {}, name = "contracts.csv") {
  writeFileSync(join(dir, name), text);
  return Contracts.read(join(dir, name), { onWarning: assert.fail, ...options });
}

dirTest("each kind of contract file gives the same contract, with any separator", async (dir) => {
  const expiry = seconds("2026-10-27");
  const option = {
    token: 5,
    name: "NIFTY-2026-10-27-222.5-PE",
    symbol: "NIFTY",
    instrument: "OPTIDX",
    expiry: "2026-10-27",
    strike: "222.5",
    series: "PE",
  };
  const piped = (count: number) => `5,26000,OPTIDX,NIFTY,a,b,${expiry},22250,PE${",".repeat(count - 9)}`;
  for (
    const [text, own] of [
      [`title\nC,3,5,OPTIDX,NIFTY,${expiry},22250,PE`, {
        fullName: undefined,
        lotSize: undefined,
        stream: 3,
      }],
      [`"C" , "3",5,OPTIDX,NIFTY,${expiry},22250,PE`, { fullName: undefined, lotSize: undefined, stream: 3 }],
      [`NEATFO,7.0.4,\n4,0,,\n${piped(54)}Full`, { fullName: "Full", lotSize: undefined }],
      [` "NEATFO" ,7\n${piped(69)}`, { fullName: undefined, lotSize: undefined }],
      [
        `StockNm,FinInstrmId,FinInstrmNm,"TckrSymb" ,XpryDt,StrkPric,OptnTp,NewBrdLotQty\nFull,5,OPTIDX,NIFTY,${expiry},22250,PE,75`,
        { fullName: "Full", lotSize: 75 },
      ],
    ]
  ) {
    for (const separator of text.includes(" ") ? ",;|" : ",;|\t") {
      const contracts = await read(dir, text.replaceAll(",", separator));
      assert.deepEqual([[...contracts], contracts.segment], [[{ ...option, ...own }], undefined], text);
    }
  }
  await assert.rejects(
    read(dir, `NEATFO,7\n${piped(53)}`),
    /line 2 of .*has 53 fields, but a contract has 69/,
  );
  for (const title of ["xFinInstrmId,TckrSymb", "FinInstrmIdx,TckrSymb"]) {
    await assert.rejects(read(dir, title), /is not a contract file/);
  }
});

dirTest(
  "the last contract of a month has NSE's monthly name, if it expires from the 20th on",
  async (dir) => {
    const rows = [
      ["FUTIDX", "A", "2026-10-22"],
      ["FUTIDX", "A", "2026-10-27"],
      ["FUTIDX", "A", "2026-10-21"],
      ["FUTIDX", "A", "2026-11-20"],
      ["FUTIDX", "A", "2026-12-19"],
      ["FUTIDX", "B", "2026-10-23"],
      ["OPTIDX", "A", "2026-10-26", "6475,CE"],
      ["FUTIDX", "A", "2027-01-28"],
    ].map(([kind, symbol, day, rest = "0,XX"], i) =>
      `C,1,${i + 1},${kind},${symbol},${seconds(day)},${rest}`
    );
    const contracts = await read(dir, rows.join("\n"));
    assert.deepEqual(
      ["A26OCTFUT", "A26NOVFUT", "B26OCTFUT", "A26OCT64.75CE", "A27JANFUT", "A-2026-10-27-FUT", "a"]
        .map((name) => contracts.find(name).map(({ token }) => token)),
      [[2], [4], [6], [7], [8], [2], [1, 2, 3, 4, 5, 7, 8]],
    );
    assert.throws(() => contracts.find("A26DECFUT"), /no instrument "A26DECFUT"\. Did you mean A26OCTFUT\?/);
    const master = await read(
      dir,
      `FinInstrmId,FinInstrmNm,TckrSymb,XpryDt,StockNm\n1,FUTIDX,A,${seconds("2026-10-27")},OWN\n` +
        `2,FUTIDX,A,${seconds("2026-10-22")},\n3,UNDIDX,A,,`,
    );
    assert.deepEqual(["own", "A26OCTFUT", "A"].map((name) => master.find(name).map(({ token }) => token)), [
      [1],
      [2],
      [3],
    ]);
  },
);

dirTest("a contract file's day comes from its first line, or else from its name", async (dir) => {
  const made = seconds("2026-01-02");
  for (
    const [first, name, issued] of [
      [`${made},1,`, "a_31122025.csv", "2026-01-02"],
      [` "${made}" ,1,`, "a.csv", "2026-01-02"],
      [`1${made},1,`, "a.csv", undefined],
      [`${made}1,1,`, "a.csv", undefined],
      ["", "a_31122025.csv.gz", "2025-12-31"],
      ["", "a_01022026.csv", "2026-02-01"],
      ["", "a_01132026.csv", undefined],
      ["", "a_010220261.csv", undefined],
    ]
  ) assert.equal((await read(dir, `${first}\nC,1,5,EQUITY,A,0,0,EQ`, {}, name)).issued, issued, first + name);
});

dirTest(
  "currency instruments set the scale, and a derivative without an expiry is named by its token",
  async (dir) => {
    const outcome = async (instrument: string, segment?: string, expiry = 86400) => {
      const warnings = [];
      const text = `C,1,4,EQUITY,B,0,0,EQ\nC,1,5,${instrument},A,${expiry},50000000,XX`;
      const contracts = await read(dir, text, { segment, onWarning: (text) => warnings.push(text) });
      return [
        contracts.segment,
        contracts.get(5).name,
        ...warnings.map((text) => text.replace(/^".*" /, "")),
      ];
    };
    for (const instrument of ["FUTCUR", "optirc", "UNDIRD", "FUTIRT"]) {
      assert.deepEqual(await outcome(instrument), ["cd", "A-1980-01-02-5-FUT"]);
    }
    for (const instrument of ["FUTCURX", "XFUTCUR", "FUTIRX"]) {
      assert.deepEqual(await outcome(instrument, "fo"), [undefined, "A-1980-01-02-500000-FUT"]);
    }
    assert.deepEqual(await outcome("FUTIDX", "cd"), [undefined, "A-1980-01-02-5-FUT"]);
    assert.deepEqual(await outcome("FUTCUR", "fo"), [
      "cd",
      "A-1980-01-02-500000-FUT",
      "lists currency instruments, whose prices have 7 decimals; leave out --segment fo.",
    ]);
    assert.deepEqual(await outcome("XFUT", undefined, 0), [undefined, "A-500000"]);
    assert.deepEqual(await outcome("FUTIDX", undefined, 0), [
      undefined,
      "A-500000-FUT-5",
      "has 1 derivative without an expiry, such as token 5, which is named A-500000-FUT-5. Use the file as NSE issues it.",
    ]);
  },
);

/** The warnings for scans of orders, each shortened to what it says of the file. */
function misfits(contracts: Contracts, ...scans: Tick[][]) {
  const warnings: string[] = [];
  const fit = new ContractFit(
    contracts,
    (text) => warnings.push(/^The contract file (.*)\. Names/.exec(text)![1]),
  );
  for (const ticks of scans) {
    const offsets = Int32Array.from(ticks, (_, i) => 47 * i);
    fit.note({ view: viewOf(feed(ticks)), offsets, count: ticks.length, trailer: 9 });
  }
  return warnings;
}
const on = (day: string, time = "09:15") => ({ type: "N", time: BigInt(seconds(day, time)) * 10n ** 9n });

dirTest(
  "a contract file fits its own day and the next weekday, and a contract lasts through its expiry",
  async (dir) => {
    // 1 January 2026 is a Thursday.
    for (const [issued, fitting] of [[1, [1, 2]], [2, [2, 3, 4, 5]], [3, [3, 4, 5]], [5, [5, 6]]]) {
      const contracts = await read(dir, `${seconds(`2026-01-0${issued}`)},1,\nC,1,7,EQUITY,A,0,0,EQ`);
      for (let day = 1; day <= 8; day++) {
        const tick = on(`2026-01-0${day}`, day % 2 ? "00:00" : "23:59");
        assert.deepEqual(
          misfits(contracts, [tick, tick]),
          fitting.includes(day) ? [] : [`is of 2026-01-0${issued}, and the feed of 2026-01-0${day}`],
        );
      }
    }
    const future = await read(dir, `C,1,7,FUTIDX,A,${seconds("2026-01-05")},0,XX`);
    assert.deepEqual(misfits(future, [on("2026-01-05", "23:59"), { ...on("2026-01-06"), token: 8 }]), []);
    assert.deepEqual(misfits(future, [{ ...on("2026-01-06"), stream: 2 }]), [
      "names token 7 A-2026-01-05-FUT, which had expired by the feed's 2026-01-06",
      "puts token 7 on stream 1, and the feed has it on stream 2",
    ]);
  },
);

dirTest(
  "all of the first scan is held against the contract file, and 16 records of each later one",
  async (dir) => {
    const contracts = await read(dir, "C,1,7,EQUITY,A,0,0,EQ");
    const [right, wrong] = [{ type: "N" }, { type: "N", stream: 2 }];
    const after = (count: number) => [...Array(count).fill(right), wrong];
    assert.deepEqual(
      [
        [after(16)],
        [[], after(16)],
        [[right], after(16)],
        [[right], [], after(16)],
        [[right], after(15)],
        [[{ ...wrong, seq: 0 }, { type: "Z", stream: 2, lastSeq: 1 }]],
      ].map((scans) => misfits(contracts, ...scans).length),
      [1, 1, 0, 0, 1, 0],
    );
  },
);

dirTest("a quotation mark within a field is part of it", async (dir) => {
  const contracts = await read(dir, 'FinInstrmId,TckrSymb,FinInstrmNm\n1,A,The "A" Company');
  assert.equal(contracts.get(1)!.fullName, 'The "A" Company');
});
