// Digits for the annotated screenshot. They are drawn here, since a computer may have no font and no way to render one.

export const DIGIT = { width: 7, height: 10 };

const ROWS = [
  " #####    ##    #####   #####      ##  #######  #####  #######  #####   ##### ",
  "##   ##  ###   ##   ## ##   ##    ###  ##      ##   ##      ## ##   ## ##   ##",
  "##   ## ####        ##      ##   ####  ##      ##           ## ##   ## ##   ##",
  "##   ##   ##        ##      ##  ## ##  ######  ##          ##  ##   ## ##   ##",
  "##   ##   ##       ##    ####  ##  ##       ## ######      ##   #####  ##   ##",
  "##   ##   ##      ##        ## ##  ##       ## ##   ##    ##   ##   ##  ######",
  "##   ##   ##     ##         ## #######      ## ##   ##    ##   ##   ##      ##",
  "##   ##   ##    ##          ##     ##       ## ##   ##   ##    ##   ##      ##",
  "##   ##   ##   ##      ##   ##     ##  ##   ## ##   ##   ##    ##   ## ##   ##",
  " #####  ###### #######  #####      ##   #####   #####    ##     #####   ##### ",
];

/** Where each digit starts in a row, and how wide it is. The 1 is a column narrower. */
function columnsOf(digit: number): [start: number, width: number] {
  return digit === 1 ? [8, 6] : [digit * 8 - Number(digit > 1), DIGIT.width];
}

export function isInk(digit: number, x: number, y: number): boolean {
  const [start, width] = columnsOf(digit);
  return x < width && ROWS[y]?.[start + x] === "#";
}
