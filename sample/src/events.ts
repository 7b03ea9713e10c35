/** All that the two programs know of each other. A wrong name or payload in either one does not compile. */
export interface PlacedOrder {
  id: string;
  sku: string;
  quantity: number;
}

declare module 'nestjs-deeme' {
  interface DeemeEvents {
    'order.placed': [order: PlacedOrder];
    'order.shipped': [orderId: string, tracking: string];
  }
  interface DeemeJobs {
    invoice: { orderId: string };
    restock: undefined;
  }
}
