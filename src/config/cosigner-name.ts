/** The name in a cosigner's certificate, and of its files in tls/. */
export const cosignerName = (id: number): string => `cosigner-${id}`;
